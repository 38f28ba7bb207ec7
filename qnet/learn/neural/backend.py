"""TensorFlow, which is imported when a name in it is first used.

That happens only in the process of `fitting_process.py`. The user's own process builds the networks
and losses, which are plain arrays and functions until they are called.
"""

import gc
import sys
from typing import Any


class _OnDemand:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # asked by tools that look through a module, such as dill
            raise AttributeError(name)
        import tensorflow

        return getattr(tensorflow, name)


tf: Any = _OnDemand()


def configure() -> None:
    """One thread per fit, on the CPU. It cannot be undone in this process.

    One thread makes a seed's result independent of the number of cores, and networks this small
    gain little from more. The actor and the critic are fitted side by side instead.
    """
    # Keras is not used, and takes a third of the time to load. TensorFlow does without it.
    sys.modules.setdefault("keras", None)  # type: ignore[arg-type]
    gc.disable()
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(2)
    tf.config.set_visible_devices([], "GPU")
    tf.function(tf.negative, jit_compile=True)(tf.ones(1))  # XLA starts while the caller simulates
    gc.freeze()  # or each collection would walk all of TensorFlow
    gc.enable()
