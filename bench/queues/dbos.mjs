// DBOS, with workflows of five steps on a queue that is polled without much pause.
import { DBOS, DBOSClient } from "@dbos-inc/dbos-sdk"
import { counter, stepNames } from "./five-steps.mjs"

export async function open(systemDatabaseUrl, { concurrency = 100, pool = 10, poll = 10 }) {
  let handler
  const workflow = async (payload) => {
    for (const name of stepNames) await DBOS.runStep(async () => {}, { name })
    handler(payload)
  }
  DBOS.registerWorkflow(workflow, { name: "job" })
  DBOS.setConfig({ name: "bench", systemDatabaseUrl, systemDatabasePoolSize: pool, logLevel: "error" })
  await DBOS.launch()
  const client = await DBOSClient.create({ systemDatabaseUrl })
  const rows = await counter(systemDatabaseUrl)
  const add = (payload) => client.enqueue({ workflowName: "job", queueName: "jobs" }, payload)
  return {
    add,
    addMany: (payloads) => Promise.all(payloads.map(add)),
    work: (given) => {
      handler = given
      return DBOS.registerQueue("jobs", { workerConcurrency: concurrency, minPollingIntervalMs: poll })
    },
    queued: () => rows.count("dbos.workflow_status WHERE status = 'ENQUEUED'"),
    finished: () => rows.count("dbos.workflow_status WHERE status = 'SUCCESS'"),
    close: () => Promise.all([client.destroy(), rows.close(), DBOS.shutdown()]),
  }
}
