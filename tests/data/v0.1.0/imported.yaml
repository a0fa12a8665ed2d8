# x+ = A x + B y, u = C x + D y; each matrix row after row.
/**:
  ros__parameters:
    delay_steps: 1
    period: 0.1
    plant.A: [0.9]
    plant.B: [0.05]
    plant.C: [1.0]
    plant.x0: [0.1]
hardware:
  ros__parameters:
    rig: "linear"
client:
  ros__parameters:
    controller.A: [1.0, 0.0,
                   0.0, 0.23076923076923073]
    controller.B: [-0.05,
                   -0.7692307692307693]
    controller.C: [1.0, -0.7692307692307693]
    controller.D: [-2.794230769230769]
    controller.x0: [0.0, 0.0]
    format.modulus_bits: 320
    io.limit: 3.0
    protocol: "paper"
