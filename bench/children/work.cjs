// What every contender serves.
exports.increment = (n) => n + 1;
exports.echo = (value) => value;
exports.pid = () => process.pid;

/** A fixed amount of computing, so that two workers that share a core gain nothing. */
exports.compute = (steps) => {
  let state = 1;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 1103515245) + 12345) | 0;
  return state;
};

exports.count = async function* (end) {
  for (let n = 0; n < end; n++) yield n;
};

exports.spin = () => {
  for (;;);
};

exports.startTimer = () => void setInterval(() => {}, 1000);

/** Creates a file to show that it has started, since a child that spins cannot answer. */
exports.announceAndSpin = (path) => {
  require('node:fs').writeFileSync(path, '');
  exports.spin();
};
