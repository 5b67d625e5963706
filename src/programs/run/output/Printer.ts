import { line as printable } from "../admin/Terminal.js"
import { Capture, type Pace } from "./Capture.js"
import type { Job } from "./Commands.js"
import type { Terminal } from "./OutputWriter.js"
import { json, type Report } from "./Report.js"
import type { Settings } from "./RunSettings.js"

/** Decides when each job's output is printed. Jobs are known by their `place` in the order of the input, from 0. */
export class Printer {
  /** With `--keep-order`: the place whose turn it is, the jobs that wait for theirs, and how to tell a running one. */
  private next = 0
  private readonly waiting = new Map<number, Report>()
  private readonly running = new Map<number, () => void>()

  constructor(
    private readonly settings: Settings,
    private readonly terminal: Terminal,
    /** Called when a job's output has been written. */
    private readonly printed: (report: Report) => Promise<void> | undefined,
  ) {}

  /** Where an attempt's output goes. That of an attempt which may yet be replaced by a retry is held. */
  begin(job: Job, place: number, isLast: boolean): Capture {
    const { tag, keepOrder, lineBuffer, json, concurrency } = this.settings
    const label = tag ? Buffer.from(`${printable(job.inputs[0]?.record.text ?? "")}\t`) : undefined
    const capture = new Capture(this.terminal, label)
    const alone: Pace = json || !(isLast || lineBuffer) ? "job" : "live"
    if (keepOrder ? place === this.next : concurrency === 1) capture.setPace(alone)
    else if (keepOrder) this.running.set(place, () => capture.setPace(alone))
    else if (lineBuffer) capture.setPace("line")
    return capture
  }

  /** An attempt failed, and another will follow. */
  retry(place: number, capture: Capture): void {
    const shown = this.settings.lineBuffer && (!this.settings.keepOrder || place === this.next)
    this.running.delete(place)
    if (shown) this.terminal.turn(capture.rest())
    else capture.discard()
  }

  /** Resolves when all that this job's end lets out has been printed. */
  end(place: number, report: Report): Promise<unknown> {
    if (!this.settings.keepOrder) return this.print(report)
    this.running.delete(place)
    this.waiting.set(place, report)
    const printing: Array<Promise<void>> = []
    for (let due = this.waiting.get(this.next); due !== undefined; due = this.waiting.get(this.next)) {
      this.waiting.delete(this.next++)
      printing.push(this.print(due))
    }
    this.running.get(this.next)?.()
    return Promise.all(printing)
  }

  /** Prints the jobs that wait behind one which will now never end. */
  flush(): Promise<unknown> {
    const left = [...this.waiting].sort(([a], [b]) => a - b)
    this.waiting.clear()
    return Promise.all(left.map(([, report]) => this.print(report)))
  }

  private print(report: Report): Promise<void> {
    const pieces = this.settings.json ? json(report, this.settings.batch !== undefined) : report.output.rest()
    return this.terminal.turn(pieces).then(() => this.printed(report))
  }
}
