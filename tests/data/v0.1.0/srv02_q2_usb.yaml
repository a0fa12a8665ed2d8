# An SRV02 with the rotary pendulum module, on a Q2-USB.
# Load it after params/pendulum.yaml.
# It has never run on a physical rig: follow the checklist in docs/hardware.md.
/**:
  ros__parameters:
    # Given this file too, the client refuses gains that do not stabilise this model.
    model: srv02

hardware:
  ros__parameters:
    rig: quanser
    quanser:
      library: libhil.so
      board: q2_usb
      identifier: "0"
      motor_channel: 0
      encoder_channels: [0, 1]  # arm, pendulum
      # If digital outputs enable your amplifier, list them: enable_channels: [0, 1]
      counts_per_turn: [4096, 4096]
      amplifier_gain: 1.0  # as the amplifier's gain switch is set
      watchdog: 0.15  # s
      # Polarity varies between rigs. The node refuses 0; `splitloop calibrate` finds 1 or -1.
      motor_sign: 0
      encoder_signs: [0, 0]
