"""What pip installs: the library and the command line. CMakeLists.txt builds the ROS package."""

import sys

import setuptools

# Bags are written without ROS, from the text of our messages.
DEFINITIONS = "sparse_tracking.definitions"

# pip 22.0 builds with the system's setuptools, whatever pyproject.toml asks for. Ubuntu 22.04's
# cannot read that file, and would install a package called UNKNOWN with no dependencies.
OLDEST_SETUPTOOLS = 77

if int(setuptools.__version__.split(".")[0]) < OLDEST_SETUPTOOLS:
    sys.exit(
        f"error: sparse-tracking needs setuptools {OLDEST_SETUPTOOLS} or newer to build, and this "
        f"is {setuptools.__version__}: run `python3 -m pip install --upgrade pip` in the virtual "
        "environment and install again (with --no-build-isolation, upgrade setuptools)"
    )

setuptools.setup(
    packages=[
        *setuptools.find_packages(include=["sparse_tracking", "sparse_tracking.*"]),
        DEFINITIONS,
    ],
    package_dir={DEFINITIONS: "msg"},
    package_data={"": ["py.typed", "*.html", "*.css", "*.js", "*.msg"]},
)
