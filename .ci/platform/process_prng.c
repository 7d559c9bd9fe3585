/* Rust gets random bytes on Windows from ProcessPrng in bcryptprimitives.dll, which Wine 8.0 does
 * not have. This stands in for that library, by calling the older RtlGenRandom. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) {
    return RtlGenRandom(bytes, (ULONG)count);
}
