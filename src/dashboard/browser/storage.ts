/** A setting in the browser's storage. Where the user has blocked that, it lasts until the page is reloaded. */
export class StoredSetting {
  private value: string | null = null;

  constructor(
    private readonly area: 'localStorage' | 'sessionStorage',
    private readonly name: string,
  ) {}

  get(): string | null {
    try {
      return this.value ?? window[this.area].getItem(this.name);
    } catch {
      return null;
    }
  }

  set(value: string): void {
    this.value = value;
    try {
      window[this.area].setItem(this.name, value);
    } catch {
      // Storage is blocked, so only the copy in memory is used.
    }
  }
}
