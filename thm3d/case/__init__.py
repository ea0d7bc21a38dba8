"""From YAML to frozen, validated records. Nothing here imports DOLFINx."""
