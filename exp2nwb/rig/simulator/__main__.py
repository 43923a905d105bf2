"""Print the virtual rig's rig file as JSON, then answer one call per line until the input ends."""

import json
import sys

from exp2nwb.model.errors import ConversionError

try:
    from exp2nwb.rig.simulator.rig import VirtualRig
except (ImportError, ConversionError):  # the parent names the missing library
    sys.exit(1)

with VirtualRig(**json.loads(sys.argv[1])) as rig:
    print(json.dumps(rig.rig_file()), flush=True)
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        with rig.world.lock:
            answer = json.dumps(getattr(rig, method)(*arguments))
        print(answer, flush=True)
