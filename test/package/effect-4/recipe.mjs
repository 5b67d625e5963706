import { Context, Effect, FiberSet, Layer, Schema } from "effect"
import { defineJob, open } from "jobscope/promise"

class Jobs extends Context.Service()("Jobs") {}

const JobsLive = Layer.effect(
  Jobs,
  Effect.acquireRelease(
    Effect.tryPromise(() => open("jobs.db")),
    (jobs) => Effect.promise(() => jobs.close()),
  ),
)

/** Runs `handler` for each job, with the caller's services, until the scope closes. A stop interrupts it. */
const work = Effect.fnUntraced(function* (type, handler) {
  const jobs = yield* Jobs
  const run = yield* FiberSet.makeRuntimePromise()
  yield* Effect.acquireRelease(
    Effect.tryPromise(() => jobs.work(type, (payload, job) => run(handler(payload, job), { signal: job.signal }))),
    (worker) => Effect.promise(() => worker.close()),
  )
})

const greet = defineJob("greet", { payload: Schema.toStandardSchemaV1(Schema.Struct({ name: Schema.String })) })

const program = Effect.gen(function* () {
  const jobs = yield* Jobs
  yield* work(greet, ({ name }) => Effect.succeed(`hello ${name}`))
  const { id } = yield* Effect.tryPromise(() => jobs.add(greet, { name: "Ada" }))
  console.log(yield* Effect.tryPromise((signal) => jobs.result(id, { signal })))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(JobsLive)))
