import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/** A server that takes OpenTelemetry's spans. A program with `env` exports to it, and only when it flushes. */
export async function startCollector(t) {
  const spans = [];
  const server = createServer(async (request, response) => {
    const { resourceSpans } = await json(request);
    spans.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans)));
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
    OTEL_BSP_SCHEDULE_DELAY: '3600000',
  };
  /** The names of a span and of its ancestors in the same trace, outermost first. */
  const chainOf = (span) => {
    const parent = spans.find(({ traceId, spanId }) => traceId === span.traceId && spanId === span.parentSpanId);
    return [...(parent ? chainOf(parent) : []), span.name];
  };
  return { env, chainsTo: (name) => spans.filter((span) => span.name === name).map(chainOf) };
}
