import { type JobContext, notify } from "../processes/CommandJob.js"
import type { Pipe } from "../processes/Spawner.js"
import { Tail } from "../processes/Tail.js"
import { exceeds, SMALL_BYTES, show } from "../values/Text.js"
import { type Line, read } from "./ResidentProtocol.js"

export type Answer = Extract<Line, { kind: "result" | "error" | "fault" }>

const STDERR_IN_MESSAGE = 2000
/** Characters of each pipe that are kept for the next job's logs, while there is no job. */
const KEPT_BETWEEN_JOBS = 16_384

const decoder = (): InstanceType<typeof TextDecoder> => new TextDecoder("utf-8")

/** Sorts what one resident process writes into answers, progress and logs. */
export class ResidentOutput {
  /** It has answered a job, so it is known to start and to flush. */
  hasAnswered = false
  private readonly decoders = { stdout: decoder(), stderr: decoder() }
  private readonly between = { stdout: "", stderr: "" }
  private stderr = new Tail(STDERR_IN_MESSAGE)
  /** The part of stdout's last line that has arrived. */
  private rest = ""
  private isSkippingLine = false
  private sawBuriedAnswer = false
  private job: JobContext | undefined
  private previous: string | undefined
  private onAnswer: ((answer: Answer) => void) | undefined

  /** `longest` is the most characters in a line of stdout. */
  constructor(private readonly longest: number) {}

  /** Output belongs to `job` until `detach`. `onAnswer` is called at most once. */
  attach(job: JobContext, onAnswer: (answer: Answer) => void): void {
    this.job = job
    this.onAnswer = onAnswer
    this.sawBuriedAnswer = false
    for (const pipe of ["stdout", "stderr"] as const) {
      this.log(this.between[pipe], pipe)
      this.between[pipe] = ""
    }
  }

  detach(): void {
    this.previous = this.job?.id
    this.job = this.onAnswer = undefined
    if (this.stderr.size > 0) this.stderr = new Tail(STDERR_IN_MESSAGE)
  }

  push(pipe: Pipe, bytes: Uint8Array): void {
    const text = this.decoders[pipe].decode(bytes, { stream: true })
    if (pipe === "stderr") {
      this.stderr.push(bytes)
      this.log(text, pipe)
      return
    }
    const parts = text.split("\n")
    parts.forEach((part, index) => {
      this.extend(part)
      if (index === parts.length - 1) return
      if (!this.isSkippingLine) this.take(this.rest)
      this.rest = ""
      this.isSkippingLine = false
    })
  }

  /** The end of its stderr since the last job. */
  get lastWords(): string {
    return this.stderr.text().trim()
  }

  /** A sentence on a line that it began and did not end, if there is one. */
  get halfLine(): string | undefined {
    if (this.rest === "") return undefined
    return `It wrote half a line, ${show(this.rest)}. End each answer with a line break, and flush stdout.`
  }

  /** Why a process that has done its job may seem not to have answered, if there is a sign of that. */
  get hint(): string | undefined {
    if (this.sawBuriedAnswer) return "It wrote an answer after other text. Give each answer a line of its own."
    const unflushed =
      "It has not answered any job yet. If it should have, flush stdout after each answer, as with print(line, flush=True) in Python."
    return this.halfLine ?? (this.hasAnswered ? undefined : unflushed)
  }

  private extend(part: string): void {
    if (this.isSkippingLine) return
    this.rest += part
    if (this.rest.length <= this.longest) return
    const fault = `wrote a line of more than ${this.longest} characters. Return less, raise "limits.result", or write long output to stderr.`
    this.rest = ""
    this.isSkippingLine = true
    this.answer({ kind: "fault", fault })
  }

  private take(text: string): void {
    const { job } = this
    const line = job && this.onAnswer ? read(text, job.id, this.previous) : undefined
    if (line === undefined || line.kind === "log") {
      this.sawBuriedAnswer ||= line?.holdsAnswer === true
      this.log(`${text}\n`, "stdout")
    } else if (line.kind === "progress") this.progress(line.fraction, line.detail)
    else this.answer(line)
  }

  private progress(fraction: number, detail: unknown): void {
    // This runs for every process's output, so a detail that is refused must not throw.
    try {
      if (exceeds(JSON.stringify(detail) ?? "", SMALL_BYTES)) throw new RangeError("too large")
      notify(this.job?.progress?.(fraction, detail))
    } catch {
      notify(this.job?.progress?.(fraction))
      this.log(`A progress detail was dropped. It must be plain JSON of at most ${SMALL_BYTES} bytes.\n`, "stderr")
    }
  }

  private answer(answer: Answer): void {
    const { onAnswer } = this
    this.onAnswer = undefined
    this.hasAnswered ||= answer.kind !== "fault"
    onAnswer?.(answer)
  }

  private log(text: string, pipe: Pipe): void {
    if (text === "") return
    if (this.job === undefined) this.between[pipe] = (this.between[pipe] + text).slice(-KEPT_BETWEEN_JOBS)
    else notify(this.job.log?.(text, pipe))
  }
}
