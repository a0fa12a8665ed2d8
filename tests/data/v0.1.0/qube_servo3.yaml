# A QUBE-Servo 3 with its pendulum.
# Load it after params/examples/qube.yaml. The gains in params/pendulum.yaml are unstable on a QUBE.
# It has never run on a physical rig: follow the checklist in docs/hardware.md.
/**:
  ros__parameters:
    # Given this file too, the client refuses gains that do not stabilise this model.
    model: qube

hardware:
  ros__parameters:
    rig: quanser
    quanser:
      library: libhil.so
      board: qube_servo3_usb
      identifier: "0"
      motor_channel: 0
      encoder_channels: [0, 1]  # arm, pendulum
      enable_channels: [0]
      counts_per_turn: [2048, 2048]
      amplifier_gain: 1.0
      watchdog: 0.15  # s
      # Polarity varies between rigs. The node refuses 0; `splitloop calibrate` finds 1 or -1.
      motor_sign: 0
      encoder_signs: [0, 0]
