// The service and each of its workers load this module, so each process has a logger and a tracer of its own.
import { AsyncLocalStorage } from 'node:async_hooks';
import { context, propagation, SpanStatusCode, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import type { ContextCarrier } from 'forkline';
import { pino } from 'pino';

export const request: AsyncLocalStorage<{ requestId: string }> = new AsyncLocalStorage();
export const log: pino.Logger = pino({ mixin: () => ({ ...request.getStore() }) });

const isExporting = process.env.OTEL_EXPORTER_OTLP_ENDPOINT !== undefined;
const provider = new NodeTracerProvider({
  spanProcessors: isExporting ? [new BatchSpanProcessor(new OTLPTraceExporter())] : [],
});
provider.register();
process.once('beforeExit', () => provider.shutdown());

export function inSpan<T>(name: string, work: () => T): Promise<Awaited<T>> {
  return trace.getTracer('render-service').startActiveSpan(name, async (span): Promise<Awaited<T>> => {
    try {
      return await work();
    } catch (error) {
      span.setStatus({ code: SpanStatusCode.ERROR, message: String(error) });
      throw error;
    } finally {
      span.end();
    }
  });
}

export const tracing: ContextCarrier<Record<string, string>> = {
  capture() {
    const headers = {};
    propagation.inject(context.active(), headers);
    return headers;
  },
  run: (headers, next, { method }) =>
    context.with(propagation.extract(context.active(), headers), () => inSpan(method, next)),
};
