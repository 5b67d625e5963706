import { Effect } from "effect"
import { Pool } from "jobscope"

const program = Effect.flatMap(
  Pool.make((word) => Effect.succeed(word)),
  (pool) => pool.run("ok"),
)
console.log(await Effect.runPromise(Effect.scoped(program)))
