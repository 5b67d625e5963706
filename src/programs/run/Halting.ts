import type { Report } from "./output/Report.js"
import type { Tally } from "./output/Tally.js"
import type { Halt } from "./ParallelFlags.js"

/** GNU parallel judges a percentage only after this many jobs, and counts failures in an exit status only this far. */
const FEWEST_FOR_PERCENT = 3
const MOST_COUNTED = 101

/** If `report`, which `tally` has counted, meets the condition of `--halt`: the exit status that GNU parallel gives. */
export const statusAfter = ({ on, count, percent }: Halt, tally: Tally, report: Report): number | undefined => {
  const { failed, succeeded, planned, inputEnded } = tally
  const met = on === "fail" ? failed : on === "success" ? succeeded : failed + succeeded
  const judged = inputEnded && failed + succeeded >= FEWEST_FOR_PERCENT
  if (percent ? !judged || met * 100 < count * planned : met < count) return undefined
  if (on === "success") return 0
  if (percent) return Math.ceil((failed * 100) / planned)
  if (count > 1) return Math.min(failed, MOST_COUNTED)
  return report.state === "succeeded" ? 0 : report.exitCode || 1
}
