"""Private: run a function of independent rows on every core and device, in bounded memory."""

from ._batched import batched
from ._blocks import in_blocks
from ._calls import always_jit, over_batch, over_rows
from ._chunks import ROWS, Chunk
from ._devices import computing_on, device_of_kind
from ._rowwise import accelerated, on_accelerator, rowwise
from ._threads import set_threads, share, thread_count
