// In a parent: what `evaluate` sends for a function.
import { callerOf, positionOf } from './call-site.js';
import { freeNamesOf } from './free-names.js';
import { sourceOf } from './function-text.js';
import { hasStandIn, usesItsFile } from './helpers.js';
import type { SourceData, SourceText } from './types.js';
import { SourceWriter } from './writer.js';

const MAX_REMEMBERED = 4096;

export interface Evaluation {
  /** The JSON of a `SourceText`. */
  code: string;
  data: SourceData | undefined;
}

// A function that takes nothing along is written once. It is known again by itself; by its text, if that names no
// variable; or by its text and the place of the call, if the variables that it names were globals there.
const byFunction = new WeakMap<object, Evaluation>();
const byText = new Map<string, Evaluation>();

/** `entry` is the function that the user called. */
export function evaluationOf(task: object, entry: (...args: never[]) => unknown): Evaluation {
  const source = sourceOf(task);
  const known = byText.get(source) ?? byFunction.get(task);
  if (known) return known;
  const position = positionOf(entry);
  const placed = position && byText.get(`${position}\0${source}`);
  if (placed) return placed;

  const site = callerOf(entry);
  const writer = new SourceWriter(site, site.file);
  const main = writer.addRoot(task, 'The function given to evaluate()');
  const { written, data } = writer.finish();
  const text: SourceText = { form: 'factory', from: site.file, main, ...written };
  const evaluation = { code: JSON.stringify(text), data };
  if (data) return evaluation;

  byFunction.set(task, evaluation);
  const [part] = written.parts;
  if (part?.kind !== 'code') return evaluation;
  if (byText.size >= MAX_REMEMBERED) byText.clear();
  const isClosed = !usesItsFile(source) && freeNamesOf(part.text).every((name) => hasStandIn(name, source));
  if (isClosed) byText.set(source, evaluation);
  else if (position) byText.set(`${position}\0${source}`, evaluation);
  return evaluation;
}
