// Only the inspector can see the variables in a function's closure. An in-process inspector session opens no port. Each
// query connects anew, since V8 keeps the arguments of the last 1,000 console calls while one is connected.
import type { Session } from 'node:inspector';
import { runInThisContext } from 'node:vm';

const HOLDER = 'forkline.inspected';
const HELD = `globalThis[Symbol.for('${HOLDER}')].value`;

export interface Scope {
  /** Whether it is the top level of an ES module, which holds its imports. */
  isModule: boolean;
  /** The variables that some closure uses. Reading an uninitialized one throws, or before Node 22 gives `undefined`. */
  variables: Record<string, unknown>;
}

export interface Closure {
  script: string;
  /** Where the parameters of the function, or of a class's constructor, start. Line and column count from 0. */
  line: number;
  column: number;
  /** Innermost first, without the global scope. */
  scopes: Scope[];
}

interface Remote {
  objectId?: string;
  value?: unknown;
}

interface Location {
  scriptId: string;
  lineNumber: number;
  columnNumber: number;
}

type Properties = Record<'internalProperties' | 'privateProperties', { name: string; value?: Remote }[] | undefined>;
type ScriptName = { scriptId: string; url: string };

/** The main realm's global object, where the inspector evaluates. A test runner may run this code in another realm. */
let realm: object | undefined;
let isAvailable: boolean | undefined;

class Question {
  readonly session: Session = new (process.getBuiltinModule('node:inspector').Session)();
  /** Passes values between this code and the expressions that the inspector evaluates. */
  readonly holder: { value?: unknown } = {};

  propertiesOf(value: object): Properties {
    this.holder.value = value;
    const { objectId } = this.post<{ result: Remote }>('Runtime.evaluate', { expression: HELD, silent: true }).result;
    return this.post('Runtime.getProperties', { objectId, ownProperties: true });
  }

  valueOf(remote: Remote): unknown {
    const functionDeclaration = `function (value) { ${HELD} = value; }`;
    const on =
      remote.objectId ?? this.post<{ result: Remote }>('Runtime.evaluate', { expression: '({})' }).result.objectId;
    this.post('Runtime.callFunctionOn', { objectId: on, functionDeclaration, arguments: [remote], silent: true });
    return this.holder.value;
  }

  /** Synchronous, because the inspector answers on the same thread before `session.post` returns. */
  post<Reply>(method: string, parameters: object = {}): Reply {
    let outcome: [Error | null, unknown] = [new Error('The inspector did not answer.'), undefined];
    this.session.post(method, parameters, (error, reply) => (outcome = [error, reply]));
    if (outcome[0]) throw outcome[0];
    return outcome[1] as Reply;
  }
}

function connected<Answer>(task: (question: Question) => Answer): Answer {
  const question = new Question();
  realm ??= runInThisContext('globalThis') as object;
  question.session.connect();
  try {
    Reflect.set(realm, Symbol.for(HOLDER), question.holder);
    return task(question);
  } finally {
    Reflect.deleteProperty(realm, Symbol.for(HOLDER));
    question.session.disconnect();
  }
}

function ask<Answer>(task: (question: Question) => Answer): Answer | undefined {
  return hasInspector() ? connected(task) : undefined;
}

/** Node can be built without an inspector, and its permission model denies it. */
export function hasInspector(): boolean {
  try {
    isAvailable ??= connected((question) => question.propertiesOf(hasInspector).internalProperties !== undefined);
  } catch {
    isAvailable = false;
  }
  return isAvailable;
}

/** The values of some internal slots, such as `[[BoundThis]]`. One that the object lacks is undefined. */
export function slotsOf(value: object, ...names: string[]): unknown[] {
  const read = (question: Question) => {
    const { internalProperties = [] } = question.propertiesOf(value);
    return names.map((name) => {
      const remote = internalProperties.find((slot) => slot.name === name)?.value;
      return remote && question.valueOf(remote);
    });
  };
  return ask(read) ?? [];
}

/** Undefined for a native or a bound function, and where there is no inspector. */
export function closureOf(original: object): Closure | undefined {
  return ask((question) => {
    const { internalProperties = [] } = question.propertiesOf(original);
    const slot = (name: string) => internalProperties.find((each) => each.name === name)?.value;
    const [list, location] = [slot('[[Scopes]]'), slot('[[FunctionLocation]]')?.value as Location | undefined];
    if (!list || !location) return undefined;
    const scopes = Object.values(question.valueOf(list) as { description: string; object: Scope['variables'] }[])
      .filter(({ description }) => description !== 'Global')
      .map(({ description, object }) => ({ isModule: description === 'Module', variables: object }));
    return { script: location.scriptId, line: location.lineNumber, column: location.columnNumber, scopes };
  });
}

export function scopeWith(scopes: readonly Scope[], name: string): Scope | undefined {
  return scopes.find(({ variables }) => Object.hasOwn(variables, name));
}

/** The value of the variable `name` in a function's closure, if there is one. */
export function variableOf(original: object, name: string): unknown {
  return scopeWith(closureOf(original)?.scopes ?? [], name)?.variables[name];
}

/** The `#fields` of an instance, or the static ones of a class. */
export function privateFieldsOf(value: object): [name: string, value: unknown][] {
  const read = (question: Question) =>
    (question.propertiesOf(value).privateProperties ?? []).flatMap(({ name, value: field }): [string, unknown][] =>
      field ? [[name, question.valueOf(field)]] : [],
    );
  return ask(read) ?? [];
}

/** The scripts of the functions that are running now. This takes a fraction of a millisecond. */
export function scriptsOnStack(): ScriptName[] {
  type Thrown = { exceptionDetails?: { stackTrace?: { callFrames: ScriptName[] } } };
  const read = (question: Question) => {
    question.post('Runtime.enable');
    return question.post<Thrown>('Runtime.evaluate', { expression: 'throw 0', silent: true }).exceptionDetails;
  };
  return ask(read)?.stackTrace?.callFrames ?? [];
}

/**
 * The scripts that hold a function which has run. V8 walks the heap to find them, and starts no new coverage counts.
 */
export function scriptsThatRan(): ScriptName[] {
  return ask((question) => question.post<{ result: ScriptName[] }>('Profiler.getBestEffortCoverage').result) ?? [];
}

/** All scripts, and the text of one. This is the last resort: it is slow, and it discards V8's block coverage. */
export function scriptsByDebugger(scriptId: string): { scripts: ScriptName[]; text: string } | undefined {
  return ask((question) => {
    const scripts: ScriptName[] = [];
    question.session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params));
    question.post('Debugger.enable');
    return {
      scripts,
      text: question.post<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId }).scriptSource,
    };
  });
}
