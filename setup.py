"""Builds the compiled tree search. With no C compiler the install goes on, and SCIP does its work.

CONICOA_SANITIZE=address,undefined builds it with those sanitizers.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FOLDER = Path("pyomo_conicoa", "engines", "compiled")


class BuildKernel(build_ext):
    def build_extension(self, extension):
        from Cython.Build import cythonize

        source = Extension(extension.name, [str(FOLDER / "_kernel.pyx")])
        extension.sources = cythonize([source], build_dir=self.build_temp, quiet=True)[0].sources
        extension.include_dirs = [str(FOLDER)]
        if self.compiler.compiler_type != "msvc":
            # No flag names a processor, and with no fused operations every processor rounds alike.
            flags = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
            extension.extra_compile_args = [*flags, "-ffp-contract=off"]
            if sanitizers := os.environ.get("CONICOA_SANITIZE"):
                checks = [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-g", "-O1"]
                extension.extra_compile_args += checks
                extension.extra_link_args = checks
        super().build_extension(extension)
        # In a clone the source folder hides the installed package, so it needs the extension too.
        built = Path(self.get_ext_fullpath(extension.name))
        with suppress(OSError):
            shutil.copy(
                built, FOLDER / "_kernel.new"
            )  # a running process may have the old one open
            os.replace(FOLDER / "_kernel.new", FOLDER / built.name)


setup(
    cmdclass={"build_ext": BuildKernel},
    ext_modules=[Extension("pyomo_conicoa.engines.compiled._kernel", [], optional=True)],
)
