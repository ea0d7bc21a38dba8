FROM mambaorg/micromamba:2.3.2

USER 0
COPY environment.yml /opt/source/
# The environment keeps its C compiler: thm3d compiles its forms for the processor it runs on.
RUN micromamba create --yes --prefix /opt/thm3d --file /opt/source/environment.yml \
    && micromamba clean --all --yes
COPY pyproject.toml README.md LICENSE /opt/source/
COPY thm3d /opt/source/thm3d
COPY forms /opt/source/forms
COPY cases /opt/source/cases
COPY meshes /opt/source/meshes
RUN /opt/thm3d/bin/python -m pip install --no-cache-dir --no-deps --no-build-isolation /opt/source

# Nothing is written outside the working folder and /tmp, so any user will do.
ENV PATH=/opt/thm3d/bin:$PATH
USER 1000
WORKDIR /data
ENTRYPOINT []
CMD ["thm3d", "--help"]
