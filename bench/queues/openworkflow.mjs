// OpenWorkflow on Postgres, with workflows of five steps.
import { OpenWorkflow } from "openworkflow"
import { BackendPostgres } from "openworkflow/postgres"
import { counter, stepNames } from "./five-steps.mjs"

export async function open(url, { concurrency = 100, pool = 10 }) {
  process.env.PGMAX = String(pool)
  const backend = await BackendPostgres.connect(url)
  const engine = new OpenWorkflow({ backend })
  const rows = await counter(url)
  let handler
  const workflow = engine.defineWorkflow({ name: "job" }, async ({ input, step }) => {
    for (const name of stepNames) await step.run({ name }, async () => {})
    handler(input)
  })
  const worker = engine.newWorker({ concurrency })
  const add = (payload) => workflow.run(payload)
  return {
    add,
    addMany: (payloads) => Promise.all(payloads.map(add)),
    work: (given) => {
      handler = given
      return worker.start()
    },
    queued: () => rows.count("openworkflow.workflow_runs WHERE status = 'pending'"),
    finished: () => rows.count("openworkflow.workflow_runs WHERE status = 'completed'"),
    close: async () => {
      await worker.stop()
      await Promise.all([backend.stop(), rows.close()])
    },
  }
}
