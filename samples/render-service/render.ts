// What the pool's workers serve.
import { marked } from 'marked';
import { log } from './telemetry.js';

export function render(markdown: string): string {
  log.info({ characters: markdown.length }, 'rendering');
  return marked.parse(markdown, { async: false });
}

export function heapBytes(): number {
  return process.memoryUsage().heapUsed;
}
