import { appendFileSync, closeSync, fstatSync, openSync } from "node:fs"
import { constants } from "node:os"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidOption } from "../../../services/Errors.js"
import { messageOf } from "../../../services/values/Text.js"
import { line as printable } from "../../admin/Terminal.js"
import type { OutputWriter } from "./OutputWriter.js"
import type { Report } from "./Report.js"

/** Adds a line for a job that has ended. Throws when it cannot. */
export type JobLog = (report: Report, command: string) => void

const HEADER = "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n"
/** As a shell reports a command that it could not run. */
const NEVER_RAN = 127

const lineOf = (report: Report, command: string): string => {
  const { job, startedAt, finishedAt, output, exitCode, signal, error } = report
  const times = [(startedAt / 1000).toFixed(3), ((finishedAt - startedAt) / 1000).toFixed(3).padStart(10)]
  const wasStopped = error !== null && (error.reason !== "error" || exitCode === 0)
  const status = wasStopped ? -1 : (exitCode ?? (signal === null ? NEVER_RAN : 0))
  const number = constants.signals[signal as NodeJS.Signals] ?? Number(signal?.slice(3) ?? 0)
  return `${[job.number, ":", ...times, 0, output.size, status, number, printable(command)].join("\t")}\n`
}

/** The `--joblog` of GNU parallel. `-` is stdout, and `+FILE` appends. */
export const open = (target: string, writer: OutputWriter): Effect.Effect<JobLog, InvalidOption, Scope.Scope> => {
  if (target === "-") {
    writer.write([["stdout", HEADER]])
    return Effect.succeed((report, command) => void writer.write([["stdout", lineOf(report, command)]]))
  }
  const create = (): number => {
    const file = target.startsWith("+") ? openSync(target.slice(1), "a") : openSync(target, "w")
    if (fstatSync(file).size === 0) appendFileSync(file, HEADER)
    return file
  }
  const refuse = (error: unknown): InvalidOption =>
    new InvalidOption({ option: "--joblog", message: `Cannot write the job log: ${messageOf(error)}` })
  return Effect.acquireRelease(Effect.try({ try: create, catch: refuse }), (file) =>
    Effect.sync(() => closeSync(file)),
  ).pipe(Effect.map((file) => (report, command) => appendFileSync(file, lineOf(report, command))))
}
