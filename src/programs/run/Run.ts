import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Input from "../../layers/input/Input.js"
import { InputError } from "../../layers/input/Record.js"
import * as Source from "../../layers/input/Source.js"
import { InvalidOption } from "../../services/Errors.js"
import { warmUp } from "../../services/processes/Spawn.js"
import { Processes } from "../../services/processes/Spawner.js"
import { line as printable } from "../admin/Terminal.js"
import { Attempts } from "./Attempts.js"
import * as Commands from "./Commands.js"
import type { Terminal } from "./OutputWriter.js"
import * as Pipeline from "./Pipeline.js"
import * as Placeholders from "./Placeholders.js"
import { jsonHead } from "./Report.js"
import type { Settings } from "./RunSettings.js"
import { Tally } from "./Tally.js"

const PROGRESS_TICK = 200
/** What every system allows for arguments and environment; the most worth using; and what is left spare. */
const ARGUMENTS = { least: 128 * 1024, most: 2 * 2 ** 20, spare: 8192 }

const argumentRoom: Effect.Effect<number, never, Processes> = Effect.gen(function* () {
  let answer = ""
  const onOutput = (_: unknown, bytes: Uint8Array): undefined => {
    answer += Buffer.from(bytes)
  }
  const asking = (yield* Processes).spawn({ argv: ["getconf", "ARG_MAX"], grace: () => 0, onOutput })
  yield* Effect.ignore(Effect.scoped(Effect.flatMap(asking, (child) => child.exit)))
  const environment = Placeholders.sizeOf(Object.entries(process.env).map(([name, value]) => `${name}=${value}`))
  return Math.min(Number(answer) || ARGUMENTS.least, ARGUMENTS.most) - environment - ARGUMENTS.spare
})

/** One use of `jobscope run`. */
export class Run {
  readonly tally = new Tally()
  /** What cut the run short. */
  stoppedBy: string | undefined
  /** The input, or a flag that had to be checked against it, was unusable. */
  wrongInput = false
  storeFailed = false
  private readonly halted = Effect.unsafeMakeLatch(false)
  private attempts: Attempts | undefined

  constructor(
    private readonly settings: Settings,
    private readonly terminal: Terminal,
  ) {}

  /** Starts nothing more, and stops what runs. Calling it again can shorten the grace. */
  halt(by: string, grace?: number): void {
    this.stoppedBy ??= by
    this.attempts?.stopAll(grace)
    this.halted.unsafeOpen()
  }

  /** Fails only for what is wrong before any job has started. */
  readonly effect: Effect.Effect<void, unknown, Processes | Scope.Scope> = Effect.gen(this, function* () {
    const { settings, terminal, tally, halted } = this
    const source = yield* Effect.acquireRelease(
      Effect.try({ try: () => Source.open(settings.input), catch: (error) => error }),
      (source) => Effect.sync(source.close),
    )
    // With lines the command can be checked before any input comes, and with a table once its header has.
    const opening = Effect.tryPromise({ try: () => this.open(source), catch: (error) => error })
    const opened = yield* Effect.raceFirst(opening, Effect.as(halted.await, undefined))
    if (opened === undefined) return
    const ledger = yield* this.ledger()
    const isDone = (identity: ReadonlyArray<string>): boolean =>
      ledger?.isDone(identity) === true && ++tally.skipped > 0
    const { placeholders, records } = opened
    const singles = Commands.singles(records, { placeholders, isDone, refuse: (error) => this.refuse(error) })
    const { batch: size, batchWait: wait } = settings
    const jobs = this.untilFault(
      size === undefined ? singles : Commands.batches(singles, placeholders, { size, wait, room: yield* argumentRoom }),
    )
    if (settings.dryRun)
      return yield* Effect.raceFirst(
        Effect.promise(() => this.list(jobs, placeholders)),
        halted.await,
      )

    if ((settings.rate ?? settings.keyRate) !== undefined) yield* warmUp
    const attempts = new Attempts(settings, yield* Processes)
    this.attempts = attempts
    if (this.stoppedBy !== undefined) return
    const counting = settings.progress !== false && process.stderr.isTTY === true && process.env.TERM !== "dumb"
    if (counting && !(Source.isStdin(settings.input) && process.stdin.isTTY)) {
      const draw = Effect.sync(() => terminal.status(tally.progress(source.fraction())))
      yield* Effect.addFinalizer(() => Effect.sync(() => terminal.clearStatus()))
      yield* Effect.forkScoped(Effect.forever(Effect.delay(draw, PROGRESS_TICK)))
    }
    yield* Pipeline.run(jobs, {
      ...{ settings, terminal, tally, attempts, ledger, counting, halted },
      onFailure: () => settings.failFast && this.halt("--fail-fast"),
      onStoreError: (message) => {
        if (!this.storeFailed) terminal.say(message)
        this.storeFailed = true
        this.halt("the store's failure")
      },
    })
  })

  private async open(source: Source.Source) {
    const { settings, terminal } = this
    const notice = (message: string): void => void terminal.say(message)
    if (Source.isStdin(settings.input) && process.stdin.isTTY) notice("Type the inputs, then Ctrl-D; or give --input.")
    const names = Placeholders.namesIn(settings)
    const { columns, records } = await Input.open(source.chunks, { ...settings, nul: settings.null, names, notice })
    return { records, placeholders: Placeholders.make(settings, columns) }
  }

  /** The store's code is loaded only when there is one. */
  private ledger() {
    const { store, dryRun } = this.settings
    if (store === undefined) return Effect.succeed(undefined)
    return Effect.promise(() => import("./Journal.js")).pipe(
      Effect.flatMap(({ open }) => open(store, this.settings, this.halted.await)),
      Effect.catchIf(
        (error) => dryRun === true && error._tag === "StoreError" && error.reason === "missing",
        () => Effect.succeed(undefined),
      ),
    )
  }

  private async refuse(error: InputError): Promise<void> {
    this.tally.refused++
    this.wrongInput = true
    if (this.settings.failFast) this.halt("--fail-fast")
    await this.terminal.say(error.message)
  }

  /** When the input breaks off, the jobs that came before still finish. */
  private async *untilFault(jobs: AsyncGenerator<Commands.Job>): AsyncGenerator<Commands.Job> {
    try {
      yield* jobs
    } catch (error) {
      if (this.stoppedBy !== undefined) return
      if (!(error instanceof InputError || error instanceof InvalidOption)) throw error
      this.wrongInput = true
      this.terminal.say(error.message)
      if (this.settings.failFast) this.halt("--fail-fast")
    }
  }

  private async list(jobs: AsyncIterable<Commands.Job>, placeholders: Placeholders.Placeholders): Promise<void> {
    const { json, batch } = this.settings
    for await (const job of jobs) {
      if (this.stoppedBy !== undefined) return
      const line = json ? `${jsonHead(job, batch !== undefined)}}` : placeholders.line(job.inputs)
      await this.terminal.turn([["stdout", `${process.stdout.isTTY ? printable(line) : line}\n`]])
    }
  }
}
