import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InputError } from "../../layers/input/Record.js"
import * as Source from "../../layers/input/Source.js"
import { InvalidOption } from "../../services/Errors.js"
import { warmUp } from "../../services/processes/Spawn.js"
import type { Processes } from "../../services/processes/Spawner.js"
import { messageOf } from "../../services/values/Text.js"
import { line as printable } from "../admin/Terminal.js"
import * as Batches from "./Batches.js"
import { shellHint } from "./CommandLine.js"
import * as Commands from "./Commands.js"
import * as Halting from "./Halting.js"
import * as Inputs from "./Inputs.js"
import * as JobStream from "./JobStream.js"
import type { Journal } from "./Journal.js"
import * as JobLog from "./output/JobLog.js"
import { jsonHead, type Report } from "./output/Report.js"
import type { RunState } from "./Pipeline.js"
import * as Pipeline from "./Pipeline.js"
import type { Placeholders } from "./Placeholders.js"
import * as Suspension from "./Suspension.js"

const PROGRESS_TICK = 200

const isTyped = ({ settings }: RunState): boolean =>
  Inputs.filesOf(settings).some(Source.isStdin) && process.stdin.isTTY

const failToRecord = ({ writer, tally, runner }: RunState, what: string, message: string): void => {
  if (!tally.recordFailed) writer.say(message)
  tally.recordFailed = true
  runner.stopAll(`the failure of ${what}`)
}

/** The store's code is loaded only when there is one. */
const openJournal = ({ settings, runner }: RunState) => {
  const { store, dryRun } = settings
  if (store === undefined) return Effect.succeed(undefined)
  return Effect.promise(() => import("./Journal.js")).pipe(
    Effect.flatMap(({ open }) => open(store, settings, runner.stopped.await)),
    Effect.catchIf(
      (error) => dryRun === true && error._tag === "StoreError" && error.reason === "missing",
      () => Effect.succeed(undefined),
    ),
  )
}

const recordIn =
  (journal: Journal, state: RunState) =>
  (report: Report): Effect.Effect<void> =>
    // Work counts as done only once its output is out.
    report.state === "cancelled" || state.writer.failure !== undefined
      ? Effect.void
      : Effect.catchAll(journal.record(report), ({ message }) =>
          Effect.sync(() => failToRecord(state, "the store", message)),
        )

/** What follows a job's end: its line in the job log, and perhaps the end of the run. */
const afterJob =
  (state: RunState, placeholders: Placeholders, log: JobLog.JobLog | undefined) =>
  (report: Report): void => {
    const { settings, tally, runner } = state
    try {
      log?.(report, placeholders.line(report.job))
    } catch (error) {
      failToRecord(state, "the job log", `Cannot write the job log: ${messageOf(error)}`)
    }
    if (report.state === "failed" && settings.failFast) runner.stopAll("--fail-fast")
    if (settings.halt === undefined || runner.stoppedBy !== undefined) return
    tally.haltStatus = Halting.statusAfter(settings.halt, tally, report)
    if (tally.haltStatus !== undefined) runner[settings.halt.when === "now" ? "stopAll" : "stopStarting"]("--halt")
  }

const reportFault = ({ settings, writer, tally, runner }: RunState, { message }: Error): Promise<void> => {
  tally.wrongInput = true
  if (settings.failFast) runner.stopAll("--fail-fast")
  return writer.say(message)
}

/** When the input breaks off, the stream ends and the jobs before it still finish. */
const streamOf = (jobs: AsyncIterator<Commands.Job>, state: RunState): Stream.Stream<Commands.Job> => {
  const { tally, runner } = state
  const next = async (): Promise<Commands.Job | undefined> => {
    try {
      const { done, value } = await jobs.next()
      if (!done) {
        tally.planned++
        return value
      }
    } catch (error) {
      if (runner.stoppedBy !== undefined) return
      if (!(error instanceof InputError || error instanceof InvalidOption)) throw error
      reportFault(state, error)
    }
    tally.inputEnded = true
  }
  return JobStream.from(next)
}

const listCommand = ({ settings, writer }: RunState, placeholders: Placeholders, job: Commands.Job) => {
  const line = settings.json ? `${jsonHead(job)}}` : placeholders.line(job)
  return Effect.promise(() => writer.write([["stdout", `${process.stdout.isTTY ? printable(line) : line}\n`]]))
}

/** Says whether it is shown. A progress line that was asked for needs no terminal, and stays at the end. */
const showProgress = (
  state: RunState,
  source: Source.Source | undefined,
): Effect.Effect<boolean, never, Scope.Scope> => {
  const { settings, writer, tally } = state
  const asked = settings.bar === true || settings.eta === true || settings.progress === true
  const onTerminal = settings.progress !== false && process.stderr.isTTY === true && process.env.TERM !== "dumb"
  if (!asked && (!onTerminal || isTyped(state))) return Effect.succeed(false)
  const text = (): string => tally.progress(source?.fraction(), settings.bar)
  const end = Effect.sync(() => (asked ? void writer.write(writer.lines([`${text()}\n`])) : writer.clearStatus()))
  return Effect.sync(() => writer.status(text())).pipe(
    Effect.delay(PROGRESS_TICK),
    Effect.forever,
    Effect.forkScoped,
    Effect.zipRight(Effect.addFinalizer(() => end)),
    Effect.as(true),
  )
}

/** One use of `jobscope run`. It fails only for what is wrong before any job has started. */
export const run = (state: RunState): Effect.Effect<void, unknown, Processes | Scope.Scope> =>
  Effect.gen(function* () {
    const { settings, writer, tally, runner } = state
    const unlessStopped = Effect.raceFirst(Effect.as(runner.stopped.await, undefined))
    const notice = (message: string): void => void writer.say(message)
    const hint = settings.shell ? undefined : shellHint(settings.words)
    if (hint !== undefined) notice(hint)
    const files = yield* Effect.forEach(Inputs.filesOf(settings), Source.open)
    if (isTyped(state)) notice("Type the inputs, then Ctrl-D; or give --input.")
    const opening = () =>
      Inputs.open(
        files.map(({ chunks }) => chunks),
        settings,
        notice,
      )
    const input = yield* unlessStopped(Effect.tryPromise({ try: opening, catch: (error) => error }))
    if (input === undefined) return
    const { placeholders, records } = input
    const journal = yield* openJournal(state)
    const singles = Commands.singles(records, {
      placeholders,
      empty: settings.empty,
      isDone: (identity) => journal?.isDone(identity) === true && ++tally.skipped > 0,
      refuse: (error) => {
        tally.refused++
        return reportFault(state, error)
      },
    })
    const jobs = streamOf(yield* Batches.of(singles, placeholders, settings), state)
    if (settings.dryRun) {
      return yield* unlessStopped(Stream.runForEach(jobs, (job) => listCommand(state, placeholders, job)))
    }

    if ((settings.rate ?? settings.keyRate) !== undefined) yield* warmUp
    const log = settings.joblog === undefined ? undefined : yield* JobLog.open(settings.joblog, writer)
    const showsProgress = yield* showProgress(state, settings.sources.length > 1 ? undefined : files[0])
    const clock = yield* Suspension.handle(runner, () => writer.clearStatus())
    yield* Pipeline.run(jobs, state, {
      placeholders,
      onEnd: afterJob(state, placeholders, log),
      countAhead: showsProgress || settings.halt?.percent === true,
      record: journal && recordIn(journal, state),
    }).pipe(Effect.withClock(clock))
  })
