"""What the picture says about several steps together: scenario paths, energy and ramps.

picture ──► outlook ──► paths
              ▲   └───► spans ──► samples ◄── outcomes
              └───── lessons ◄───────┘
"""
