# Source this, with a Python as its argument, for an environment in which the tests take little more than half as long.
# Compiling takes most of their time. An XLA that lacks one of these flags refuses to start, so each is tried first.
for flags in "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1" --xla_cpu_use_fusion_emitters=false; do
    if XLA_FLAGS="${XLA_FLAGS:-} $flags" "$1" -c "import jax; jax.devices()" 2>/dev/null; then
        export XLA_FLAGS="${XLA_FLAGS:-} $flags"
    fi
done
# Idle BLAS threads spin on the other workers' cores, and source lines in kernels serve only debugging.
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1} JAX_TRACEBACK_IN_LOCATIONS_LIMIT=${JAX_TRACEBACK_IN_LOCATIONS_LIMIT:-0}
