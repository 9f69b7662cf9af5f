"""Compiles the modules that app/compiled.py lists, with mypyc. If that fails the install goes on without them."""

import logging
import runpy
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

COMPILED = runpy.run_path("app/compiled.py")
MODULES, STAMP = COMPILED["MODULES"], COMPILED["STAMP"]
GROUP = "locmesh._simulator"
LIBRARY = f"{GROUP}__mypyc"


def stage(folder: Path) -> list[str]:
    """mypyc names a module by its path, which ours do not follow. So it works on copies."""
    copies = [Path(*module.split(".")).with_suffix(".py") for module in (*MODULES, STAMP)]
    for copy in copies:
        (folder / copy.parent).mkdir(parents=True, exist_ok=True)
        (folder / copy.parent / "__init__.py").touch()
    sources = [copy.relative_to("locmesh") for copy in copies[:-1]]
    for source, copy in zip(sources, copies, strict=False):
        shutil.copyfile(source, folder / copy)
    (folder / copies[-1]).write_text(f"CHECKSUM = {COMPILED['checksum'](sources)}\n")
    return list(map(str, copies))


def translate(folder: Path) -> dict[str, Extension]:
    """Into C. mypyc sees no other modules, so it takes their values as they come."""
    from mypyc.build import mypycify

    arguments = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", *stage(folder)]
    with chdir(folder):
        made = mypycify(arguments, opt_level="2", debug_level="0", group_name=GROUP, target_dir=str(folder / "c"))
    for extension in made:
        if "-Werror" in (flags := extension.extra_compile_args):  # gcc or clang
            # A fused multiply-add would round otherwise than the interpreter does.
            extension.extra_compile_args = [*(flag for flag in flags if flag != "-Werror"), "-ffp-contract=off"]
    return {extension.name: extension for extension in made}


class Compile(build_ext):
    def run(self) -> None:
        try:
            with tempfile.TemporaryDirectory() as folder:
                made = translate(Path(folder))
                for extension in self.extensions:
                    for part in ("sources", "include_dirs", "depends", "extra_compile_args"):
                        setattr(extension, part, getattr(made[extension.name], part))
                self.build_temp = folder
                super().run()
        except (Exception, SystemExit) as error:  # mypyc exits on what it cannot translate
            logging.warning("locmesh is not compiled, and will run more slowly: %r", error)
            self.extensions = []


# The stamp is built last, so that it vouches for the others.
setup(ext_modules=[Extension(name, []) for name in (LIBRARY, *MODULES, STAMP)], cmdclass={"build_ext": Compile})
