import { trial } from "../harness/processes.mjs"
import { withStore } from "../harness/stores.mjs"
import { against } from "./steps.mjs"

const running = (kind, count) => () => withStore("sqlite", (store) => trial("resident.drain", { store, kind, count }))

export const resident = {
  name: "resident",
  about: "no-op Python jobs in two slots, in resident processes and as commands",
  needs: ["python3"],
  sides: (scale) => ({ resident: running("resident", 10_000 * scale), command: running("command", 100 * scale) }),
  rows: (figures) => against(figures, ["command"], { work: "No-op Python jobs", side: "resident", atLeast: 20 }),
}
