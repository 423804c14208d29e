"""What a grid is: tables in engineering units, their validation, and the errors."""
