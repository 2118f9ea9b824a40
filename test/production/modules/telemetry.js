import { context, propagation, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { destination, pino } from 'pino';
import { request } from './request.js';

/** It buffers its lines, so that only an orderly end writes the last of them. */
export const log = pino(
  { mixin: () => ({ requestId: request.getStore() }) },
  destination({ dest: process.env.LOG_FILE, sync: false, minLength: 4096 }),
);

export const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())] });
provider.register();
process.once('beforeExit', () => void provider.shutdown());

export const inSpan = (name, work) =>
  trace.getTracer('test').startActiveSpan(name, async (span) => {
    try {
      return await work();
    } finally {
      span.end();
    }
  });

export const tracing = {
  capture() {
    const headers = {};
    propagation.inject(context.active(), headers);
    return headers;
  },
  run: (headers, next, { method }) =>
    context.with(propagation.extract(context.active(), headers), () => inSpan(method, next)),
};
