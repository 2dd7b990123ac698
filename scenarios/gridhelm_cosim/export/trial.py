"""The Python host of `gridhelm doctor`, run as a script: trial.py FOLDER STEP"""

import sys

import fmpy


def main(folder: str, step: float) -> None:
    errors = []

    def log(environment: object, name: bytes, status: int, category: bytes, message: bytes) -> None:
        if status > 1:
            errors.append(message.decode(errors="replace"))

    try:
        for _ in range(2):
            fmpy.simulate_fmu(
                folder,
                validate=False,
                fmi_type="CoSimulation",
                start_time=0,
                stop_time=step,
                output_interval=step,
                logger=log,
            )
    except Exception as error:
        errors.append(str(error))
    if errors:
        sys.exit(errors[0])


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
