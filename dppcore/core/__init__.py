"""The abstract core: the interfaces, the two-stage sampler, and the plugin host.

Read it in this order.

1. The interfaces. A `kernel` is a `process` with a formula and `parameters`. Its `spectrum` holds
   the eigenvalues and modes on a window, and gives a `proposal` of candidate points. A `drawer`
   places the points of some modes, and a `method` is a whole sampling algorithm. A `solver`
   computes exact values without the spectrum.
2. The two stages. `selection` keeps each mode with the probability of its eigenvalue, `rejection`
   (with `complement`) is the drawer for any spectrum, and `two_stage` joins them into a method.
3. The sampler. `choice` prepares the cheapest method, `sampler` draws with it, and `many` (with
   `workers`) repeats that.
4. The host. Plugins implement the `hookspecs`, and the `registry` finds them. `defaults` is how the
   core reaches the numerical answers for a kernel that has only a formula.
"""
