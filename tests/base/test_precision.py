import os
import subprocess
import sys

import pytest

FLOAT = "import jax; print(jax.numpy.ones(1).dtype)"


def printed_by(program, **settings):
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("XLA_FLAGS", "JAX_ENABLE_X64")
    }
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("imports", ["import jaxrel, jax", "import jax, jaxrel"])
def test_float64_is_on_and_nothing_reaches_a_child_process(imports):
    program = f"import os; before = dict(os.environ); {imports}; {FLOAT}\n"
    program += "added = [name for name in os.environ if name not in before]\n"
    program += "print([name for name in added if name.startswith(('JAX', 'XLA'))])"
    assert printed_by(program) == "float64\n[]"


def test_a_choice_of_float32_holds():
    assert printed_by(f"import jaxrel; {FLOAT}", JAX_ENABLE_X64="0") == "float32"
    assert (
        printed_by(f"import jax\nwith jax.enable_x64(False):\n import jaxrel; {FLOAT}") == "float32"
    )


def test_a_file_of_xla_flags_is_left_alone(tmp_path):
    flags = tmp_path / "flags"
    flags.write_text("--xla_force_host_platform_device_count=3\n")
    assert printed_by("import jaxrel, jax; print(jax.device_count())", XLA_FLAGS=str(flags)) == "3"
