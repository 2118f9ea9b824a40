// Exports that note every look at them.
export const touched = [];
export const plain = () => 1;
export const lazy = {
  get value() {
    return touched.push('getter');
  },
};
const noting =
  (_, trap) =>
  (...args) => {
    touched.push(trap);
    return Reflect[trap](...args);
  };
export const endless = new Proxy({}, new Proxy({}, { get: noting }));
