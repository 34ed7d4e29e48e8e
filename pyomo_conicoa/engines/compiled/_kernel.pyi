from .kernel.node_queue import NodeQueue as NodeQueue
from .kernel.pseudocosts import Pseudocosts as Pseudocosts
from .kernel.searcher import Searcher as Searcher
from .kernel.standalone_lp import StandaloneLp as StandaloneLp
