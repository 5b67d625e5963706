import { trial } from "../harness/processes.mjs"
import { against } from "./steps.mjs"

const importing = (specifier, name) => () => trial("startup.load", { specifier, name })

export const startup = {
  name: "startup",
  about: "importing jobscope/promise, against BullMQ and against Effect alone",
  rounds: 9,
  sides: () => ({
    jobscope: importing("jobscope/promise", "open"),
    BullMQ: importing("bullmq", "Queue"),
    "effect/Effect alone": importing("effect/Effect", "gen"),
  }),
  rows(figures) {
    const row = { work: "Import the Promise API", figure: "time", unit: "ms" }
    return [...against(figures, ["BullMQ"], { ...row, atMost: 1 }), ...against(figures, ["effect/Effect alone"], row)]
  },
}
