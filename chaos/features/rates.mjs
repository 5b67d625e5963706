// A long run adds the types with a rate too seldom to fill a window, so they also come in bursts.

const EVERY = 15_000
const BURSTS = [
  [80, ["rated"]],
  [80, ["keyRated"]],
  [48, ["letter", "reminder"]],
]

export const rates = {
  async steer(load) {
    for (let turn = 0; ; turn++) {
      await load.wait(EVERY)
      if (load.isEnding) return
      await load.add(...BURSTS[turn % BURSTS.length])
    }
  },
}
