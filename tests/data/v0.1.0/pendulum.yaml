# The rotary pendulum experiment of Teranishi, Suh and Tanaka (arXiv:2605.11443, section 3).
#
# y = (arm angle, pendulum angle) in rad, u = motor voltage in V. The first two states hold the last
# angles for the rate estimates, and the third is the command that is waiting out the delay.
/**:
  ros__parameters:
    period: 0.04
    delay_steps: 1
    # The client refuses gains that do not stabilise this model.
    model: srv02

hardware:
  ros__parameters:
    rig: simulated

client:
  ros__parameters:
    # x+ = A x + B y, u = C x + D y; each matrix row after row.
    controller:
      A: [0.0, 0.0, 0.0,
          0.0, 0.0, 0.0,
          0.6586151123046875, -0.7884063720703125, -0.5822296142578125]
      B: [-50.0, 0.0,
          0.0, -50.0,
          33.022125244140625, -51.49261474609375]
      C: [0.6586151123046875, -0.7884063720703125, -0.5822296142578125]
      D: [33.022125244140625, -51.49261474609375]
      x0: [0.0, 0.0, 0.0]
