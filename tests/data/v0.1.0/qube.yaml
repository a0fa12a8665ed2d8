# An observer with LQR feedback on Quanser's QUBE-Servo 3 pendulum. y = (arm, pendulum) in rad, u in V.
#
# The gains follow from the model and the weights in github.com/RFA0608/QQS3C (7b5e2b6, Apache-2.0).
/**:
  ros__parameters:
    period: 0.02
    # Its design has no delay, and one step of it makes the loop with that model unstable.
    delay_steps: 0
    model: qube

hardware:
  ros__parameters:
    rig: simulated

client:
  ros__parameters:
    controller:
      A: [-0.3109504112302981, -0.3509499332107882, 0.03543707564504144, -0.02670390955933257,
          0.04541515175309545, -0.8957912373083963, 0.015315507899465298, -0.006341474976361665,
          -20.46768352728283, -34.0807410906359, 2.5512474513848518, -2.673424375046596,
          4.819515655035526, -66.77909749997981, 1.5448163779649056, -1.6395527721961933]
      B: [1.359122058798283, 0.0615692722373084,
          0.0023771416722925477, 1.6315900387884779,
          25.30837662467325, 5.012708353060334,
          0.0011091723410090115, 40.13023816908459]
      C: [4.303744433349864, -28.54421454625332, 1.3794121999310203, -2.4036509798161934]
      D: [0.0, 0.0]
