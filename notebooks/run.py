"""Run the notebooks at small size, or with --write at full size, storing their outputs."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbformat import NotebookNode

FOLDER = Path(__file__).resolve().parent
CELL_SECONDS = 1200
# A warning as Python prints it: the path and line, the message, and then the line of source.
WARNING = re.compile(r"^.*\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
# What XLA prints on a busy machine.
SLOW_COMPILING = re.compile(r"^.*slow_operation_alarm(?:.*\n)+?\*+\n.*\n\*+\n", re.MULTILINE)


def needs_data(notebook: NotebookNode) -> bool:
    """Whether the notebook loads one of `jaxlim.datasets`."""
    return any("datasets." in cell.source for cell in notebook.cells if cell.cell_type == "code")


def execute(notebook: NotebookNode, small: bool) -> None:
    """Run every cell, with this interpreter as the kernel."""
    # With no folders to search, the one kernel left is ipykernel's own, on sys.executable.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    environment = os.environ | {"JAXLIM_SMALL": str(int(small))}
    environment.pop("MPLBACKEND", None)  # figures must go inline
    data = environment.get("JAXLIM_DATA")
    if data:
        environment["JAXLIM_DATA"] = str(Path(data).expanduser().resolve())
    client = NotebookClient(
        notebook, kernel, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as scratch:
        if os.name == "posix":  # private sockets, in place of open ports
            kernel.transport = "ipc"
            kernel.ip = f"{scratch}/kernel"
        client.execute(cwd=scratch, env=environment, cleanup_kc=True)


def store(notebook: NotebookNode, path: Path) -> None:
    """Write the notebook, with nothing in it about this machine."""
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.output_type == "stream":
                output.text = WARNING.sub(r"\1", SLOW_COMPILING.sub("", output.text))
                if not output.text.strip():
                    cell.outputs.remove(output)
    nbformat.write(notebook, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all in this folder")
    parser.add_argument("--write", action="store_true", help="run at full size and store outputs")
    options = parser.parse_args()
    failed = False
    for path in options.notebooks or sorted(FOLDER.glob("*.ipynb")):
        try:
            notebook = nbformat.read(path, as_version=4)
            if needs_data(notebook) and not os.environ.get("JAXLIM_DATA"):
                print(f"skipped {path.name}: it needs data, and JAXLIM_DATA is unset", flush=True)
                continue
            execute(notebook, small=not options.write)
            if options.write:
                store(notebook, path)
            print(f"{'wrote' if options.write else 'passed'} {path.name}", flush=True)
        except Exception as error:  # whatever it was, the other notebooks should still run
            print(f"FAILED {path.name}\n{error}", file=sys.stderr, flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
