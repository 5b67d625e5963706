import { line as printable } from "../../admin/Terminal.js"
import type { Job } from "../Commands.js"
import type { Settings } from "../RunSettings.js"
import { Capture, type Pace } from "./Capture.js"
import type { OutputWriter } from "./OutputWriter.js"
import { json, type Report } from "./Report.js"

/** Decides when each job's output is printed. */
export class Printer {
  /** With `--keep-order`: the index of the job to print next, the later jobs that have ended, and those that run. */
  private next = 0
  private readonly waiting = new Map<number, Report>()
  private readonly running = new Map<number, { readonly becomeNext: () => void }>()

  constructor(
    private readonly settings: Settings,
    private readonly writer: OutputWriter,
    /** Called when a job's output has been written. */
    private readonly printed: ((report: Report) => Promise<void>) | undefined,
  ) {}

  /** Where an attempt's output goes. That of an attempt which may yet be replaced by a retry is held. */
  begin(job: Job, isLast: boolean): Capture {
    const { tag, keepOrder, lineBuffer, json, concurrency } = this.settings
    const label = tag ? Buffer.from(`${printable(job.inputs[0]?.record.text ?? "")}\t`) : undefined
    const capture = new Capture(this.writer, label)
    const whenFirst: Pace = json || !(isLast || lineBuffer) ? "job" : "live"
    if (keepOrder ? job.index === this.next : concurrency === 1) capture.setPace(whenFirst)
    else if (keepOrder) this.running.set(job.index, { becomeNext: () => capture.setPace(whenFirst) })
    else if (lineBuffer) capture.setPace("line")
    return capture
  }

  /** An attempt failed, and another will follow. */
  retry({ job, output }: Report): void {
    const shown = this.settings.lineBuffer && (!this.settings.keepOrder || job.index === this.next)
    this.running.delete(job.index)
    if (shown) this.writer.write(output.rest())
    else output.discard()
  }

  /** Resolves when this job, and any that waited only for it, have been printed. */
  end(report: Report): Promise<unknown> {
    const { job } = report
    if (!this.settings.keepOrder) return this.print(report)
    this.running.delete(job.index)
    this.waiting.set(job.index, report)
    const printing: Array<Promise<void>> = []
    for (let due = this.waiting.get(this.next); due !== undefined; due = this.waiting.get(this.next)) {
      this.waiting.delete(this.next++)
      printing.push(this.print(due))
    }
    this.running.get(this.next)?.becomeNext()
    return Promise.all(printing)
  }

  /** Prints the jobs that wait behind one which will now never end. */
  flush(): Promise<unknown> {
    const left = [...this.waiting].sort(([a], [b]) => a - b)
    this.waiting.clear()
    return Promise.all(left.map(([, report]) => this.print(report)))
  }

  private print(report: Report): Promise<void> {
    const pieces = this.settings.json ? json(report) : report.output.rest()
    return this.writer.write(pieces).then(() => this.printed?.(report))
  }
}
