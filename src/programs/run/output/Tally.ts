import * as Durations from "../../../services/values/Durations.js"
import { line as printable } from "../../admin/Terminal.js"
import type { Piece } from "./OutputWriter.js"
import type { Report } from "./Report.js"

/** Failures that the summary lists. `--json` and `--store` have them all. */
const MOST_LISTED = 1000
const LONGEST_INPUT = 500
const BAR_WIDTH = 20
const INPUTS_OF_BATCH = 5

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

const bar = (share: number): string =>
  `[${"#".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH)}] ${Math.floor(share * 100)}%`

const labelOf = ({ job: { inputs } }: Report): string => {
  const shown = inputs.slice(0, INPUTS_OF_BATCH).map(({ record: { text } }) => {
    return text === "" ? '""' : text.length > LONGEST_INPUT ? `${text.slice(0, LONGEST_INPUT)}…` : text
  })
  const more = inputs.length > shown.length ? ` and ${inputs.length - shown.length} more` : ""
  return `line ${inputs[0]?.record.line}: ${shown.join(", ")}${more}`
}

/** What has happened so far, for the progress line and the summary. */
export class Tally {
  /** Jobs. */
  planned = 0
  running = 0
  succeeded = 0
  failed = 0
  cancelled = 0
  /** Inputs that an earlier run has done, and records that could not be used. */
  skipped = 0
  refused = 0
  inputEnded = false
  /** The input, or a flag that had to be checked against it, was unusable. */
  wrongInput = false
  /** The store or the job log could not be written. */
  recordFailed = false
  /** The exit status that `--halt` has settled on. */
  haltStatus: number | undefined
  private readonly failures: Array<{ readonly number: number; readonly line: Buffer }> = []
  private readonly began = performance.now()

  count(report: Report): void {
    this[report.state]++
    if (report.state !== "failed" || this.failures.length >= MOST_LISTED) return
    const tries = report.attempt > 1 ? ` (${report.attempt} attempts)` : ""
    const line = Buffer.from(`  ${printable(`${labelOf(report)}: ${report.error?.message}${tries}`)}\n`)
    this.failures.push({ number: report.job.inputs[0]?.number ?? 0, line })
  }

  /** `fraction` is how much of the input has been read, where that is known. */
  progress(fraction: number | undefined, withBar = false): string {
    const done = this.succeeded + this.failed + this.cancelled
    const guess = fraction === undefined ? undefined : Math.round(this.planned / fraction)
    const total = this.inputEnded ? this.planned : guess
    const rate = (done * 1000) / (performance.now() - this.began)
    const left = total === undefined || done === 0 ? undefined : Math.ceil((total - done) / rate) * 1000
    return [
      withBar && total !== undefined && bar(total === 0 ? 1 : Math.min(1, done / total)),
      `${done}/${this.inputEnded ? total : total === undefined ? `${this.planned}+` : `~${total}`} done`,
      `${this.running} running`,
      this.failed > 0 && `${this.failed} failed`,
      this.skipped > 0 && `${this.skipped} skipped`,
      done > 0 && (rate < 1 ? `${(rate * 60).toFixed(1)}/min` : `${rate.toFixed(rate < 10 ? 1 : 0)}/s`),
      left !== undefined && `${Durations.format(left)} left`,
    ]
      .filter((part) => part !== false)
      .join(", ")
  }

  /** Nothing when all went well. `stoppedBy` names what cut the run short. */
  summary(stoppedBy: string | undefined): Array<Piece> {
    const { failed, succeeded, cancelled, refused } = this
    const pieces: Array<Piece> = []
    if (failed > 0) {
      pieces.push(`jobscope: ${failed} of ${counted(failed + succeeded + cancelled, "job")} failed:\n`)
      pieces.push(Buffer.concat(this.failures.sort((a, b) => a.number - b.number).map(({ line }) => line)))
      if (failed > MOST_LISTED) pieces.push(`  and ${failed - MOST_LISTED} more. --json lists them all.\n`)
    }
    if (refused > 0) pieces.push(`jobscope: ${counted(refused, "record")} could not be used; see above.\n`)
    if (stoppedBy !== undefined) {
      pieces.push(
        `jobscope: Stopped by ${stoppedBy}: ${succeeded} succeeded, ${failed} failed, ${cancelled} cancelled.\n`,
      )
    }
    return pieces
  }
}
