import subprocess
import sys

import hakesim as hs


def test_every_public_name_resolves_and_is_documented():
    for name in hs.__all__:
        assert getattr(hs, name).__doc__, name


def test_import_and_help_load_no_heavy_library():
    program = (
        "import sys, hakesim\n"
        "from hakesim.cli.main import app\n"
        "app(['--help'], standalone_mode=False)\n"
        "print('loaded:', *{'jax', 'numba', 'cartopy', 'xarray'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "loaded:"
