// Rust takes its random numbers from this library, which Wine 8 lacks.
int __stdcall SystemFunction036(void *buffer, unsigned long length);

__declspec(dllexport) int __stdcall ProcessPrng(void *buffer, unsigned long long length) {
    return (unsigned char)SystemFunction036(buffer, (unsigned long)length);
}
