import { type InspectOptions, inspect, types } from 'node:util';

/** From this length on, listing an array's keys costs more than `inspect` does. */
const LONG = 96;
const INDEXES = Array.from({ length: LONG }, (_, index) => String(index));
const NO_ITEMS: InspectOptions = {
  maxArrayLength: 0,
  maxStringLength: 0,
  depth: 0,
  colors: false,
  customInspect: false,
  getters: false,
  showHidden: false,
};
let showsFields: boolean | undefined;

/** Whether an array has no holes, and no fields beside its items. */
export function isDense(array: unknown[], length: number): boolean {
  if (length >= LONG && !types.isProxy(array) && surelyHasNoFields(array, length)) return !hasHole(array, length);
  // `Object.keys` lists indexes first, so if the last key is the last index, there are no other fields.
  const keys = Object.keys(array);
  return keys.length === length && (length === 0 || keys[length - 1] === (INDEXES[length - 1] ?? String(length - 1)));
}

/** `inspect` is Node's one public way to list an array's fields without making a string of every index. */
function surelyHasNoFields(array: unknown[], length: number): boolean {
  showsFields ??= inspect(Object.assign([0, 0], { field: 0 }), NO_ITEMS).includes('field');
  return showsFields && inspect(array, NO_ITEMS) === `[ ... ${length} more items ]`;
}

function hasHole(array: unknown[], length: number): boolean {
  if (!Array.prototype.includes.call(array, undefined)) return false;
  for (let index = 0; index < length; index++) if (!(index in array)) return true;
  return false;
}
