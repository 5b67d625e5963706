import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Input from "../../layers/input/Input.js"
import { InputError } from "../../layers/input/Record.js"
import * as Source from "../../layers/input/Source.js"
import { InvalidOption } from "../../services/Errors.js"
import { warmUp } from "../../services/processes/Spawn.js"
import type { Processes } from "../../services/processes/Spawner.js"
import { line as printable } from "../admin/Terminal.js"
import * as Batches from "./Batches.js"
import * as Commands from "./Commands.js"
import * as JobStream from "./JobStream.js"
import type { Journal } from "./Journal.js"
import { jsonHead, type Report } from "./output/Report.js"
import type { RunState } from "./Pipeline.js"
import * as Pipeline from "./Pipeline.js"
import * as Placeholders from "./Placeholders.js"

const PROGRESS_TICK = 200

const isTyped = ({ settings }: RunState): boolean => Source.isStdin(settings.input) && process.stdin.isTTY

/** With lines the command can be checked before any input comes, and with a table once its header has. */
const openInput = async (state: RunState, source: Source.Source) => {
  const { settings, writer } = state
  const notice = (message: string): void => void writer.say(message)
  if (isTyped(state)) notice("Type the inputs, then Ctrl-D; or give --input.")
  const names = Placeholders.namesIn(settings)
  const { columns, records } = await Input.open(source.chunks, { ...settings, nul: settings.null, names, notice })
  return { records, placeholders: Placeholders.make(settings, columns) }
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
  (journal: Journal, { writer, tally, runner }: RunState) =>
  (report: Report): Effect.Effect<void> =>
    // Work counts as done only once its output is out.
    report.state === "cancelled" || writer.failure !== undefined
      ? Effect.void
      : Effect.catchAll(journal.record(report), ({ message }) =>
          Effect.sync(() => {
            if (!tally.storeFailed) writer.say(message)
            tally.storeFailed = true
            runner.stopAll("the store's failure")
          }),
        )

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

const listCommand = ({ settings, writer }: RunState, placeholders: Placeholders.Placeholders, job: Commands.Job) => {
  const line = settings.json ? `${jsonHead(job, settings.batch !== undefined)}}` : placeholders.line(job.inputs)
  return Effect.promise(() => writer.write([["stdout", `${process.stdout.isTTY ? printable(line) : line}\n`]]))
}

const showProgress = ({ writer, tally }: RunState, source: Source.Source) =>
  Effect.sync(() => writer.status(tally.progress(source.fraction()))).pipe(
    Effect.delay(PROGRESS_TICK),
    Effect.forever,
    Effect.ensuring(Effect.sync(() => writer.clearStatus())),
    Effect.forkScoped,
  )

/** One use of `jobscope run`. It fails only for what is wrong before any job has started. */
export const run = (state: RunState): Effect.Effect<void, unknown, Processes | Scope.Scope> =>
  Effect.gen(function* () {
    const { settings, tally, runner } = state
    const unlessStopped = Effect.raceFirst(Effect.as(runner.stopped.await, undefined))
    const source = yield* Source.open(settings.input)
    const input = yield* unlessStopped(
      Effect.tryPromise({ try: () => openInput(state, source), catch: (error) => error }),
    )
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
    const onTerminal = settings.progress !== false && process.stderr.isTTY === true && process.env.TERM !== "dumb"
    if (onTerminal && !isTyped(state)) yield* showProgress(state, source)
    yield* Pipeline.run(jobs, state, { countAhead: onTerminal, record: journal && recordIn(journal, state) })
  })
