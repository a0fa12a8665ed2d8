# An observer with state feedback on the quadruple-tank process: two level sensors, two pumps.
#
# Controller: Teranishi and Tanaka, arXiv:2503.02176v3, section VII, by way of
# github.com/GNYKCZ/secure_pid_hvac. Plant: Johansson's (2000) linear model at the minimum-phase
# operating point, under a zero-order hold. Every signal is a deviation from that point.
/**:
  ros__parameters:
    period: 0.5
    delay_steps: 1
    plant:
      A: [0.9920576578440571, 0.0, 0.020629102849296622, 0.0,
          0.0, 0.994480354505523, 0.0, 0.016486586673836345,
          0.0, 0.0, 0.9792882510400425, 0.0,
          0.0, 0.0, 0.0, 0.9834676180235058]
      B: [0.0414594803190245, 0.00024800486872362073,
          0.00012914985435837713, 0.03131949435950627,
          0.0, 0.023679905770365186,
          0.015479986425953057, 0.0]
      C: [0.5, 0.0, 0.0, 0.0,
          0.0, 0.5, 0.0, 0.0]
      x0: [1.0, 1.0, 1.0, 1.0]

hardware:
  ros__parameters:
    rig: linear

client:
  ros__parameters:
    controller:
      A: [0.56817627, -0.00167847, 0.01213074, -0.00909424,
          -0.00201416, 0.57826233, -0.00939941, 0.00976562,
          -0.15261841, -0.01811218, 0.97219849, -0.00508118,
          -0.01197815, -0.1541748, -0.00314331, 0.9801178]
      B: [0.78367615, 0.0,
          0.0, 0.78463745,
          0.30230713, 0.0,
          0.0, 0.30718994]
      C: [-0.77249146, -0.03674316, -0.20259094, -0.21775818,
          -0.06149292, -0.76373291, -0.29937744, -0.21432495]
      D: [0.0, 0.0,
          0.0, 0.0]
