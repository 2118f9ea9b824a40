// A loop that reads or stores fields by name is several times slower than code that spells the names out, so a frequent
// shape gets compiled functions. Keys appear in the generated code only as JSON strings.

/** Compiling costs about as much as handling this many objects with the generic loop. */
export const COMPILE_AFTER = 128;
export const COMPILED_BYTES_PER_KEY = 256;

/** Undefined in a process that may not compile code. */
export function compile<T>(parameters: string, body: string): T | undefined {
  try {
    return new Function(parameters, body) as T;
  } catch {
    return undefined;
  }
}
