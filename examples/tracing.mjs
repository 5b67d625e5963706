// OpenTelemetry for Promise handlers: each run of a handler is a span, linked to the request that added the job.
//   npm install @opentelemetry/api @opentelemetry/sdk-trace-node
//   node examples/tracing.mjs
import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api"
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node"
import { defineJob, open } from "jobscope/promise"

const exporter = new InMemorySpanExporter()
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
provider.register()
const tracer = trace.getTracer("shop")

const linkTo = ({ traceparent }) =>
  traceparent === null ? [] : { context: trace.getSpanContext(propagation.extract(ROOT_CONTEXT, { traceparent })) }

const jobs = await open(":memory:", {
  meta: () => {
    const carrier = {}
    propagation.inject(context.active(), carrier)
    return { traceparent: carrier.traceparent }
  },
  around: (run, job) => {
    const attributes = { "job.type": job.type, "job.id": job.id, "job.attempt": job.attempt }
    const options = { root: true, kind: SpanKind.CONSUMER, links: job.jobs.flatMap(linkTo), attributes }
    return tracer.startActiveSpan(`job ${job.type}`, options, async (span) => {
      try {
        await run()
      } catch (error) {
        span.recordException(error)
        span.setStatus({ code: SpanStatusCode.ERROR })
      } finally {
        span.end()
      }
    })
  },
})

// The first attempt fails. The second is parked for a while, so it has two spans.
const ship = defineJob("ship", { attempts: 2, backoff: "10ms" })
await jobs.work(ship, async (_, job) => {
  if (job.attempt === 1) throw new Error("The carrier is down.")
  await job.waitFor("paid")
  tracer.startSpan("print label").end()
})

const { id } = await tracer.startActiveSpan("POST /orders", (span) => jobs.add(ship).finally(() => span.end()))
for await (const { state } of jobs.watch(id)) if (state === "waiting") await jobs.send(id, "paid")
await jobs.close()

await provider.forceFlush()
const spans = exporter.getFinishedSpans()
const nameOf = ({ spanId }) => spans.find((span) => span.spanContext().spanId === spanId).name
for (const { name, links, parentSpanContext, status } of spans) {
  const facts = links.map((link) => `linked to ${nameOf(link.context)}`)
  if (parentSpanContext) facts.push(`inside ${nameOf(parentSpanContext)}`)
  if (status.code === SpanStatusCode.ERROR) facts.push("failed")
  console.log([name, ...facts].join(", "))
}
await provider.shutdown()
