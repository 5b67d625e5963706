import { StringDecoder } from "node:string_decoder"
import type { Reason } from "../../../services/Errors.js"
import type { ExitStatus, Pipe } from "../../../services/processes/Spawner.js"
import type { Job } from "../Commands.js"
import type { Capture } from "./Capture.js"
import type { Piece } from "./OutputWriter.js"
import type { Spool } from "./Spool.js"

/** How a job's last attempt ended. */
export interface Report extends ExitStatus {
  readonly job: Job
  readonly state: "succeeded" | "failed" | "cancelled"
  readonly error: { readonly reason: Reason; readonly message: string } | null
  readonly attempt: number
  readonly startedAt: number
  readonly finishedAt: number
  readonly output: Capture
}

const PIECE_SIZE = 65_536

const isText = (spool: Spool): boolean => {
  const decoder = new TextDecoder("utf-8", { fatal: true })
  try {
    for (const chunk of spool.chunks()) decoder.decode(chunk, { stream: true })
    decoder.decode()
    return true
  } catch {
    return false
  }
}

/** The members that open every record. */
export const jsonHead = ({ inputs, argv, isBatch }: Job): string => {
  const input = inputs.map(({ record }) => record.json()).join(",")
  return `{"number":${inputs[0]?.number},"input":${isBatch ? `[${input}]` : input},"command":${JSON.stringify(argv)}`
}

/** One line of JSON, made piece by piece, since the output in it may be larger than memory. */
export function* json(report: Report): Generator<readonly [Pipe, Piece]> {
  const { job, state, exitCode, signal, error, attempt, output } = report
  const [startedAt, finishedAt] = [new Date(report.startedAt), new Date(report.finishedAt)]
  const durationMs = report.finishedAt - report.startedAt
  const facts = JSON.stringify({ state, exitCode, signal, error, attempt, startedAt, finishedAt, durationMs })
  let text = `${jsonHead(job)},${facts.slice(1, -1)}`
  for (const pipe of ["stdout", "stderr"] as const) {
    const spool = output.spools[pipe]
    const encoding = spool.size === 0 || isText(spool) ? "utf8" : "base64"
    const decoder = new StringDecoder(encoding)
    text += `${encoding === "utf8" ? "" : `,"${pipe}Encoding":"base64"`},"${pipe}":"`
    for (const chunk of spool.chunks()) {
      text += JSON.stringify(decoder.write(chunk)).slice(1, -1)
      if (text.length < PIECE_SIZE) continue
      yield ["stdout", text]
      text = ""
    }
    text += `${decoder.end()}"`
    spool.close()
  }
  yield ["stdout", `${text}}\n`]
}
