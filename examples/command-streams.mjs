// Reads a command's stdout and stderr line by line while it runs, then its exit status.
//   node examples/command-streams.mjs [COMMAND ARG…]
import { Console, Effect, Stream } from "effect"
import { NodeProcesses, Processes } from "jobscope"

const given = process.argv.slice(2)
const command =
  given.length > 0
    ? given
    : ["/bin/sh", "-c", "for step in fetch build test; do echo $step; sleep 0.2; done; echo '1 warning' >&2"]

const program = Effect.gen(function* () {
  const child = yield* Processes.start(command)

  // `child.stdout` and `child.stderr` are the same lines as two streams of strings.
  yield* Stream.runForEach(child.lines, ({ stream, text }) => Console.log(`${stream}: ${text}`))

  const { exitCode, signal } = yield* child.exit
  yield* Console.log(`exit: ${exitCode ?? signal}`)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeProcesses.layer)))
