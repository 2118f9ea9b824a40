/** A promise that tells when somebody waits for its value. `await` calls `then` on any promise but a plain one. */
class Watched<T> extends Promise<T> {
  declare onWait: (() => void) | undefined;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Value = T, Recovered = never>(
    onValue?: ((value: T) => Value | PromiseLike<Value>) | null,
    onError?: ((reason: unknown) => Recovered | PromiseLike<Recovered>) | null,
  ): Promise<Value | Recovered> {
    if (onValue) this.onWait?.();
    return withOnWait(super.then(onValue, onError), this.onWait);
  }
}

export function watched<T>(promise: Promise<T>, onWait: () => void): Promise<T> {
  return withOnWait(new Watched<T>((resolve, reject) => promise.then(resolve, reject)), onWait);
}

function withOnWait<T>(promise: Promise<T>, onWait: (() => void) | undefined): Promise<T> {
  return Object.defineProperty(promise, 'onWait', { value: onWait });
}
