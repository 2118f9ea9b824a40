class Logger {
  constructor(name) {
    this.name = name;
  }
  log(message) {
    console.log(`[${this.name}] ${message}`);
  }
}

export class LoggerFactory {
  #loggers = new Map();

  get(name) {
    if (!this.#loggers.has(name)) this.#loggers.set(name, new Logger(name));
    return this.#loggers.get(name);
  }
}
