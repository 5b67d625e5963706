// The build copies these into the library. As a dependency, their package would install @effect/cluster, rpc, sql,
// workflow and undici, which nothing here uses.
export { layerWithoutAgent, makeAgentLayer } from "@effect/platform-node/NodeHttpClient"
